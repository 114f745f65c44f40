// Making and changing elements. Text only ever goes in as text.

export function shape(tag, className, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export const path = (className, d) => shape("path", className, { d });
export const label = (x, y, text, className = "") => shape("text", className, { x, y }, text);
export const dot = (className, cx, cy, r) => shape("circle", className, { cx, cy, r });
export const through = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
export const fromTemplate = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);

export function painted(node, colour) {
  node.style.color = colour;
  return node;
}

// Text that has not changed is left alone, so that it can be selected and copied.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Give `parent` one child for each text, taking the tags in turn.
export function setTexts(parent, tags, texts) {
  while (parent.children.length > texts.length) parent.lastChild.remove();
  texts.forEach((text, index) => {
    setText(parent.children[index] ?? parent.appendChild(document.createElement(tags[index % tags.length])), text);
  });
}
