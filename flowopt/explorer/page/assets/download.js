// The server leaves the picture, in base 64, in the tags of the button.
if (cb_obj.tags.length > 0) {
  const link = document.createElement("a")
  link.href = `data:image/png;base64,${cb_obj.tags[0]}`
  link.download = "flowopt.png"
  link.click()
}
