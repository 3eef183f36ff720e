// What a button has just asked for may come to stand below the edge of the window.
if (toggle.isNew && cb_obj.text) {
  toggle.isNew = false
  const {el} = Bokeh.index.find_one(cb_obj)
  setTimeout(() => el.scrollIntoView({block: "nearest", behavior: "smooth"}), 100)
}
