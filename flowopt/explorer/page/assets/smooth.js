// Bokeh turns smoothing off just before it draws an image. That suits the basins, whose cells are
// separate runs, but the shading samples a continuous f.
const view = Bokeh.index.find_one(shading), paint = view.paint.bind(view)
view.paint = (context) => {
  context.drawImage = (...place) => {
    context.imageSmoothingEnabled = true
    CanvasRenderingContext2D.prototype.drawImage.apply(context, place)
  }
  paint(context)
  delete context.drawImage
}
view.request_paint()
