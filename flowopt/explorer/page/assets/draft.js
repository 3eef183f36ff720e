// The server fills in defaults, and must not wipe out what is being typed meanwhile.
const {input_el} = Bokeh.index.find_one(cb_obj)
if (input_el.draft === undefined) {
  input_el.draft = cb_obj.value_input
  input_el.addEventListener("input", () => { input_el.draft = input_el.value })
  const commit = () => {
    const text = input_el.draft
    input_el.draft = null
    if (text !== null) cb_obj.value = text
  }
  input_el.addEventListener("blur", commit)
  input_el.addEventListener("keydown", (event) => event.key == "Enter" && commit())
  cb_obj.properties.value.change.connect(() => {
    if (input_el.draft !== null) input_el.value = input_el.draft
  })
}
