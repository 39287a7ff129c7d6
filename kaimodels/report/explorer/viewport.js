/** Zooms and pans the SVG that `stage` holds, by wheel, drag, pinch and keys. */
function viewport(stage) {
  const pointers = new Map();
  let svg, whole, box, travelled = 0;

  const apply = () => svg.setAttribute("viewBox", [box.x, box.y, box.width, box.height].join(" "));
  const pixelsPerUnit = () => svg.getScreenCTM().a;

  function middle(element) {
    const { x, y, width, height } = element.getBoundingClientRect();
    return { x: x + width / 2, y: y + height / 2 };
  }

  function fit(area = whole) {
    // A small graph is shown at no more than half as large again as on paper.
    const width = Math.max(area.width, stage.clientWidth / 2);
    box = { ...area, x: area.x - (width - area.width) / 2, width };
    apply();
  }

  function pan(across, down) {
    box.x -= across / pixelsPerUnit();
    box.y -= down / pixelsPerUnit();
    apply();
  }

  /** The point of the screen `at` stays where it is. */
  function zoom(factor, at = middle(stage)) {
    const width = Math.min(Math.max(box.width / factor, 40), 4 * Math.max(whole.width, stage.clientWidth));
    const ratio = width / box.width;
    const { x, y } = new DOMPoint(at.x, at.y).matrixTransform(svg.getScreenCTM().inverse());
    box = { x: x - (x - box.x) * ratio, y: y - (y - box.y) * ratio, width, height: box.height * ratio };
    apply();
  }

  function reveal(element) {
    const frame = stage.getBoundingClientRect(), { x, y } = middle(element);
    if (x < frame.left || x > frame.right || y < frame.top || y > frame.bottom) {
      pan(middle(stage).x - x, middle(stage).y - y);
    }
  }

  /** As close as shows all of these, up to the size of a small graph. */
  function frame(elements) {
    const boxes = elements.map((each) => each.getBBox());
    const x = Math.min(...boxes.map((b) => b.x)) - 20, y = Math.min(...boxes.map((b) => b.y)) - 20;
    const width = Math.max(...boxes.map((b) => b.x + b.width)) + 20 - x;
    const height = Math.max(...boxes.map((b) => b.y + b.height)) + 20 - y;
    fit({ x, y, width, height });
  }

  function hold(picture) {
    svg = picture;
    const { x, y, width, height } = svg.viewBox.baseVal;
    whole = { x, y, width, height };
    stage.replaceChildren(svg);
    fit();
  }

  stage.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event);
  }, { passive: false });

  stage.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, event);
    travelled = 0;
  });
  addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    pointers.set(event.pointerId, event);
    const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    const other = [...pointers.values()].find((each) => each !== event);
    travelled += apart(event, last);
    if (other) zoom(apart(event, other) / (apart(last, other) || 1), other);
    else pan(event.x - last.x, event.y - last.y);
  });
  for (const end of ["pointerup", "pointercancel"]) {
    addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  // The end of a drag is no click.
  stage.addEventListener("click", (event) => travelled > 4 && event.stopImmediatePropagation(), true);

  const keys = {
    "+": () => zoom(1.4), "=": () => zoom(1.4), "-": () => zoom(1 / 1.4), "0": fit,
    ArrowLeft: () => pan(60, 0), ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60), ArrowDown: () => pan(0, -60),
  };
  stage.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });

  return { hold, fit, frame, zoom, reveal };
}
