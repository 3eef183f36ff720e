// Bokeh does not keep its upper canvas within the axes.
const view = Bokeh.index.find_one(cb_obj)
const {left, top, right, bottom} = view.frame.bbox
view.canvas_view.overlays.el.style.clipPath =
  `polygon(${left}px ${top}px, ${right}px ${top}px, ${right}px ${bottom}px, ${left}px ${bottom}px)`
