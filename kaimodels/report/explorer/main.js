const data = JSON.parse(byId("data").textContent);
const model = { rules: new Map(data.rules), definitions: new Map(data.definitions) };
const stage = byId("stage"), camera = viewport(stage), clock = cycle(showFrame);
const hidden = new Set(), partOf = new WeakMap();
const HINT = "Point at an edge, or reach it with Tab, to see its rules. Point at a node to see its " +
  "neighbours. Click or Enter keeps the choice, and Esc lets go. Drag to pan and scroll to zoom.";
let view, pinned, pointed, frame = 0;

/** The groups that draw each node and edge have ids such as edge-3 and edge-3-head. */
function prepare(next, svg) {
  const parts = { node: next.nodes, edge: next.edges, loop: next.loops };
  for (const node of next.nodes) Object.assign(node, { groups: [], edges: [] });
  for (const edge of next.edges) {
    Object.assign(edge, { groups: [], from: next.nodes[edge.source], to: next.nodes[edge.target] });
    for (const end of new Set([edge.from, edge.to])) end.edges.push(edge);
  }
  for (const loop of next.loops) loop.groups = [];
  for (const group of svg.querySelectorAll("g[id^=node-], g[id^=edge-], g[id^=loop-]")) {
    const [kind, index, piece] = group.id.split("-"), part = parts[kind][index];
    group.classList.add("part", kind);
    partOf.set(group, part);
    part.groups.push(group);
    if (piece === "head") part.head = group.querySelector("path");
    if (piece) continue;
    Object.assign(group, { tabIndex: 0, role: "button", ariaLabel: part.from ? edgeTitle(part) : part.name });
    if (kind === "edge") {
      part.line = group.querySelector("path");
      // A thin line is hard to hit, so each gets a wide one that is not seen.
      const reach = group.appendChild(part.line.cloneNode());
      reach.removeAttribute("style");
      reach.classList.add("reach");
    }
  }
}

function showView(index) {
  view = data.views[index];
  const svg = byId(`picture-${index}`).content.firstElementChild.cloneNode(true);
  prepare(view, svg);
  pinned = pointed = null;
  [...byId("views").children].forEach((tab, i) => { tab.ariaPressed = String(i === index); });
  byId("about").textContent = view.about;
  const named = view.nodes.filter((node) => !node.isJunction);
  byId("find").replaceChildren(new Option("Find a node…", ""),
    ...named.map((node) => new Option(node.name, view.nodes.indexOf(node))));
  fill("loops", view.loops.map((loop) => link(loop, loop.name)));
  fill("mechanisms", view.mechanisms.map(mechanismBox));
  camera.hold(svg);
  clock.show(view.course);
  applyHidden();
}

function fill(section, children) {
  byId(section).hidden = !children.length;
  byId(section).lastElementChild.replaceChildren(...children);
}

function mechanismBox([name, colour]) {
  const box = element("input", { type: "checkbox", checked: !hidden.has(name) });
  box.onchange = () => {
    if (box.checked) hidden.delete(name); else hidden.add(name);
    applyHidden();
  };
  const swatch = colour && element("span", { className: "swatch", style: `background: ${colour}` });
  return element("label", {}, box, swatch, name);
}

function mark(part, className, isOn) {
  for (const group of part.groups) group.classList.toggle(className, isOn);
}

function applyHidden() {
  const isHidden = (part) => part.mechanisms.length > 0 && part.mechanisms.every((name) => hidden.has(name));
  for (const edge of view.edges) edge.isOff = [edge, edge.from, edge.to].some(isHidden);
  for (const node of view.nodes) {
    const isIdle = node.edges.length > 0 && node.edges.every((edge) => edge.isOff);
    node.isOff = isHidden(node) || (isIdle && node.isJunction);
    mark(node, "idle", isIdle);
  }
  for (const part of [...view.nodes, ...view.edges]) mark(part, "off", part.isOff);
  view.loops.forEach((loop, i) => {
    const isBroken = loop.steps.some((step) => step.every((edge) => view.edges[edge].isOff));
    byId("loops").lastElementChild.children[i].hidden = loop.isOff = isBroken;
    mark(loop, "off", isBroken);
  });
  choose(pinned?.isOff ? null : pinned);
}

/** A reaction's dot is no neighbour in itself: what lies beyond it is. */
function nearTo(part) {
  const own = part.steps?.flat().map((index) => view.edges[index]) ?? part.edges ?? [part];
  const ends = (edges) => edges.filter((edge) => !edge.isOff).flatMap((edge) => [edge, edge.from, edge.to]);
  const direct = [part, ...ends(own)];
  const near = [...direct, ...direct.filter((each) => each.isJunction).flatMap((dot) => ends(dot.edges))];
  return new Set([...near, ...near.flatMap((each) => view.nodes[each.parent] ?? [])]);
}

function highlight(part) {
  const near = part ? nearTo(part) : new Set();
  stage.classList.toggle("pointing", Boolean(part));
  for (const each of [...view.nodes, ...view.edges, ...view.loops]) {
    mark(each, "near", near.has(each));
    mark(each, "pinned", each === pinned);
  }
}

function point(part) {
  pointed = part;
  // While a choice is kept, its surroundings stay out, and their edges can be read one by one.
  highlight(pinned ?? part);
  const content = !part ? [quiet(HINT), quiet(data.note)]
    : part.steps ? [element("h3", {}, part.name), ...part.steps.flat().map(
      (index) => link(view.edges[index], edgeTitle(view.edges[index])))]
    : part.from ? edgeDetails(part, model) : nodeDetails(part, link, model);
  if (part && part === pinned) {
    content.splice(1, 0, element("button", { id: "close-in", onclick: () => closeIn(part) }, "Zoom to it"));
  }
  byId("details").replaceChildren(...content.filter(Boolean));
  showFlux();
}

function choose(part) {
  pinned = part;
  point(part);
}

function closeIn(part) {
  camera.frame([...nearTo(part)].flatMap((each) => each.isOff ? [] : each.groups));
}

function link(part, text) {
  const enter = () => highlight(part), leave = () => highlight(pinned ?? pointed);
  return element("button", {
    onclick: () => choose(part), onpointerenter: enter, onfocus: enter, onpointerleave: leave, onblur: leave,
  }, text);
}

function showFlux() {
  const line = byId("flux");
  if (line) line.textContent = `${view.fluxLabel}: ${rounded(pointed.fluxes[view.course ? frame : 0])}`;
}

function showFrame(next) {
  frame = next;
  for (const { line, head, fluxes, widths } of view.edges.filter((each) => each.fluxes && each.line)) {
    const opacity = fluxes[frame] > 0 ? 1 : 0.3;
    Object.assign(line.style, { strokeWidth: widths[frame], strokeOpacity: 1, opacity });
    if (!head) continue;
    // A head is drawn for the mean. It grows with its line, from where that ends.
    const { x, y } = line.getPointAtLength(line.getTotalLength());
    const scale = (3 + widths[frame]) / (3 + widths[0]);
    Object.assign(head.style, { opacity, transformOrigin: `${x}px ${y}px`, transform: `scale(${scale})` });
  }
  if (pointed) showFlux();
}

function partAt(event) {
  return partOf.get(event.target.closest(".part")) ?? null;
}

stage.addEventListener("pointerover", (event) => {
  const part = partAt(event), isDimmed = pinned && part && !nearTo(pinned).has(part);
  if (!event.buttons) point(isDimmed ? pinned : part ?? pinned);
});
// What was last pointed at stays in the panel, so that it can be scrolled and copied.
stage.addEventListener("pointerleave", () => pinned ? point(pinned) : highlight(null));
stage.addEventListener("click", (event) => choose(partAt(event) === pinned ? null : partAt(event)));
stage.addEventListener("focusin", (event) => {
  if (!partAt(event) || !event.target.matches(":focus-visible")) return;
  camera.reveal(event.target);
  point(partAt(event));
});
stage.addEventListener("keydown", (event) => event.key === "Enter" && choose(partAt(event)));
addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
byId("find").onchange = (event) => {
  choose(view.nodes[event.target.value] ?? null);
  if (pinned) closeIn(pinned);
};
byId("zoom-in").onclick = () => camera.zoom(1.4);
byId("zoom-out").onclick = () => camera.zoom(1 / 1.4);
byId("zoom-fit").onclick = () => camera.fit();

byId("views").append(...data.views.map((each, i) => element("button", { onclick: () => showView(i) }, each.name)));
byId("left-out").hidden = !data.leftOut.length;
byId("left-out").querySelector("summary").append(`Left out: ${data.leftOut.map(([name]) => name).join(", ")}`);
byId("left-out").querySelector("ul").append(
  ...data.leftOut.map(([name, reason]) => element("li", {}, element("strong", {}, `${name}: `), reason)));
showView(data.first);
