// Draws the figure a second time, off screen and as SVG, and downloads that or a PNG made from it.

const PNG_SCALE = 3;  // about 300 dpi

async function asSvg(figure) {
  const onScreen = Bokeh.index.find_one(figure);
  const plots = [...figure.references()].filter((model) => "output_backend" in model.properties);
  const draw = (output_backend) => plots.forEach((plot) => plot.setv({output_backend}, {silent: true, sync: false}));
  const stage = document.body.appendChild(document.createElement("div"));
  Object.assign(stage.style, {position: "fixed", left: "-20000px", top: 0, width: `${onScreen.bbox.width}px`});
  draw("svg");
  const view = await Bokeh.require("core/build_views").build_view(figure);
  draw("canvas");
  try {
    view.render_to(stage);
    for (let frames = 0; frames < 600 && !(frames > 2 && view.has_finished()); frames++) {
      await new Promise(requestAnimationFrame);
    }
    const svg = view.export("svg").ctx.get_svg();
    svg.setAttribute("style", "background: white; image-rendering: pixelated");
    const text = new XMLSerializer().serializeToString(svg);
    return {blob: new Blob([text], {type: "image/svg+xml"}), width: view.bbox.width, height: view.bbox.height};
  } finally {
    view.remove();
    stage.remove();
  }
}

async function asPng({blob, width, height}) {
  const image = Object.assign(new Image(), {src: URL.createObjectURL(blob)});
  await image.decode();
  const canvas = new OffscreenCanvas(width * PNG_SCALE, height * PNG_SCALE), context = canvas.getContext("2d");
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob();
}

export default async function ({figure, kind}) {
  const svg = await asSvg(figure);
  const href = URL.createObjectURL(kind === "SVG" ? svg.blob : await asPng(svg));
  Object.assign(document.createElement("a"), {href, download: `figure.${kind.toLowerCase()}`}).click();
}
