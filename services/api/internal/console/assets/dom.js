// Building the page. Text only ever becomes a text node or an attribute's value,
// so nothing that a peer sends can become markup.

/** h('a.quiet', {href}, 'text') makes an element. Children that are null or false are left out. */
export function h(spec, props, ...children) {
  const [tag, ...classes] = spec.split('.');
  const el = document.createElement(tag);
  el.classList.add(...classes);
  for (const [name, value] of Object.entries(props ?? {})) {
    if (value === undefined || value === null || value === false) continue;
    if (name.startsWith('on')) el.addEventListener(name.slice(2), value);
    else if (name.startsWith('--')) el.style.setProperty(name, value);
    else el.setAttribute(name, value === true ? '' : value);
  }
  return fill(el, children);
}

export function fill(el, ...children) {
  el.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return el;
}

const drawn = new WeakMap();

/** Fills el from data, if that has changed. Focus returns to the element with the same data-key. */
export function draw(el, data, build) {
  const now = JSON.stringify(data);
  if (drawn.get(el) === now || el.matches(':active')) return false; // or a click in progress would be lost
  drawn.set(el, now);
  const key = el.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(el, build(data));
  if (key) el.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({preventScroll: true});
  return true;
}

export function table(headings, rows) {
  return h('div.scroll', null, h('table', null,
    h('thead', null, h('tr', null, headings.map(text => h('th', {scope: 'col'}, text)))),
    h('tbody', null, rows)));
}

export const cells = (...contents) => contents.map(content => h('td', null, content));

export const empty = (title, ...advice) => h('div.empty', null, h('strong', null, title), h('p', null, advice));

/** Reports whether a key press is meant for a field or for the browser. */
export const typing = event => event.ctrlKey || event.metaKey || event.altKey || event.target.matches('input, select');
