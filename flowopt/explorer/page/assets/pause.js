// A pause in typing counts as Enter.
const PAUSE_MS = 700
clearTimeout(cb_obj.pause)
cb_obj.pause = setTimeout(() => { cb_obj.value = cb_obj.value_input }, PAUSE_MS)
cb_obj.properties.value.change.connect(cb_obj.endPause ??= () => clearTimeout(cb_obj.pause))
