// A click moves the start. A drag that begins on the start moves it too, and any other pans.
const REACH_PX = 20
const place = () => { start.data = {x: [cb_obj.x], y: [cb_obj.y]} }
const {frame} = Bokeh.index.find_one(cb_obj.origin)

switch (cb_obj.event_name) {
  case "tap":
    if (frame.bbox.contains(cb_obj.sx, cb_obj.sy)) place()
    break
  case "panstart": {
    const across = frame.x_scale.compute(start.data.x[0]) - cb_obj.sx
    const up = frame.y_scale.compute(start.data.y[0]) - cb_obj.sy
    start.isHeld = Math.hypot(across, up) < REACH_PX
    if (start.isHeld) pan.active = false
    break
  }
  case "pan":
    if (start.isHeld) place()
    break
  case "panend":
    if (start.isHeld) pan.active = true
    start.isHeld = false
}
