const byId = (id) => document.getElementById(id);
const rounded = (value) => String(Number(value.toPrecision(3)));

/** Strings among `children` become text, never markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

const quiet = (text) => text && element("p", { className: "quiet" }, text);

function ruleCard(name, { rules, definitions }) {
  const rule = rules.get(name);
  if (!rule) return element("article", {}, element("strong", {}, name));
  const code = (text) => element("code", {}, text);
  return element("article", {},
    element("strong", {}, name),
    quiet([rule.origin, rule.mechanism].filter(Boolean).join(" · ")),
    ...rule.lines.map(code),
    rule.needs.length && element("details", { open: rule.needs.length <= 16 },
      element("summary", {}, "where"),
      ...rule.needs.map((each) => code(`${each} = ${definitions.get(each)}`))));
}

const edgeTitle = (edge) => `${edge.from.name} ${edge.arrow} ${edge.to.name}`;

/** `link` makes a button that leads to another part of the graph. */
function nodeDetails(node, link, model) {
  const edges = node.edges.filter((edge) => edge.line && !edge.isOff);
  const listed = (title, chosen) => chosen.length
    ? [element("h2", {}, `${title} (${chosen.length})`), ...chosen.map((edge) => link(edge, edgeTitle(edge)))]
    : [];
  return [
    element("h3", {}, node.name),
    quiet(node.id !== node.name && node.id),
    ...listed("In", edges.filter((edge) => edge.from !== node)),
    ...listed("Out", edges.filter((edge) => edge.from === node)),
    node.rules.length && element("h2", {}, "Rules"),
    ...node.rules.map((name) => ruleCard(name, model)),
  ];
}

function edgeDetails(edge, model) {
  return [
    element("h3", {}, edgeTitle(edge)),
    quiet(edge.words),
    edge.fluxes && element("p", { id: "flux" }),
    ...edge.rules.map((name) => ruleCard(name, model)),
  ];
}
