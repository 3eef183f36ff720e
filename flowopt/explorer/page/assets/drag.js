// A drag that begins on the start moves it, and any other pans. Bokeh's own events come too late
// to stop the pan, so this listens to the pointer.
const REACH_PX = 20  // a fingertip
const CLICK_PX = 5  // a pointer that moves less has clicked
const {frame, canvas_view} = Bokeh.index.find_one(plot)
const {el, events_el} = canvas_view
let isHeld = false

function pixel(event) {
  const corner = el.getBoundingClientRect()
  return [event.clientX - corner.x, event.clientY - corner.y]
}

function isOnStart(event) {
  const [sx, sy] = pixel(event), {x, y} = start.data
  return Math.hypot(frame.x_scale.compute(x[0]) - sx, frame.y_scale.compute(y[0]) - sy) < REACH_PX
}

function place(sx, sy) {
  if (frame.bbox.contains(sx, sy))
    start.data = {x: [frame.x_scale.invert(sx)], y: [frame.y_scale.invert(sy)]}
}

function hold(held) {
  isHeld = held
  pan.active = !held
}

let pressed = [0, 0]
el.addEventListener("pointerdown", (event) => {
  pressed = pixel(event)
  hold(isOnStart(event))
}, {capture: true})
el.addEventListener("pointermove", (event) => {
  if (isHeld) place(...pixel(event))
  events_el.style.cursor = isHeld || isOnStart(event) ? "grab" : "crosshair"
})
el.addEventListener("pointercancel", () => hold(false))
el.addEventListener("pointerup", (event) => {
  const [sx, sy] = pixel(event)
  if (event.button == 0 && Math.hypot(sx - pressed[0], sy - pressed[1]) < CLICK_PX) place(sx, sy)
  hold(false)
})
