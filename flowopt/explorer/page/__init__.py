"""The page, in Bokeh's models. It shows what `scene` computes, and computes nothing."""
