// The ladder diagram. Each row is a button, so it works by keyboard and with a screen reader.

import {draw, empty, h, typing} from './dom.js';
import {clock, party} from './format.js';

/** The class that gives a call its colour. */
export const hue = (calls, id) => `hue${Math.max(calls.findIndex(call => call.id === id), 0) % 5}`;

function arrow(row, {columns, calls}) {
  const classes = ['span.arrow', row.to > row.from ? 'right' : 'left', hue(calls, row.call)];
  if (Math.abs(row.to - row.from) > 1) classes.push('beyond');
  if (row.injected) classes.push('injected');
  if (row.status) classes.push(row.status >= 400 ? 'failure' : 'response');
  return h(classes.join('.'), {'--start': Math.min(row.from, row.to), '--length': Math.abs(row.to - row.from)},
    h('span.label', null,
      h('span.unseen', null, `${columns[row.from].name} to ${columns[row.to].name}: `),
      row.injected && h('span.mark', {role: 'img', 'aria-label': 'injected', title: 'Injected by Baton'}, '◆'),
      h('b', null, row.label),
      row.note && h('bdi.note', null, row.note),
      row.repeats && h('span.repeats', {title: `${row.repeats} retransmissions`}, `×${row.repeats + 1}`)));
}

function legend({calls}) {
  return [
    calls.map(call => h(`a.key.${hue(calls, call.id)}`, {href: `/calls/${call.id}`, title: call.call_id, 'data-key': call.id},
      party(call.from), ' → ', party(call.to))),
    h('span.faint', null, h('span.mark', null, '◆'), ' injected by Baton'),
  ];
}

export class Ladder {
  keys = h('div.legend');
  box = h('div.ladder', {role: 'group', 'aria-label': 'Ladder diagram. The up and down arrows move through it'});
  el = h('section.card.diagram', null, this.keys, this.box);
  rows = [];
  selected = null;

  constructor(picked) {
    this.picked = picked;
    document.addEventListener('keydown', event => this.press(event));
  }

  update(model) {
    const {box} = this;
    const first = this.rows.length === 0;
    const following = !this.selected && box.scrollHeight - box.scrollTop - box.clientHeight < 40;
    this.rows = model.rows;
    draw(this.keys, {calls: model.calls.map(({id, call_id, from, to}) => ({id, call_id, from, to}))}, legend);
    if (!draw(box, [model.columns, model.rows], () => this.build(model))) return;
    this.mark();
    const linked = first && this.rows.find(row => `#${row.sequence}` === location.hash);
    if (linked) this.select(linked);
    else if (!first) box.scrollTop = following ? box.scrollHeight : box.scrollTop;
    else if (model.transfer) this.openAt(model.transfer);
  }

  /** Starts at what matters: the latest of a live transfer, and the beginning of an ended one. */
  openAt(transfer) {
    const start = this.rows.findIndex(row => Date.parse(row.time) >= Date.parse(transfer.started_at));
    this.box.scrollTop = transfer.ended_at && start >= 0 ? this.buttons()[start].offsetTop - 130 : this.box.scrollHeight;
  }

  build(model) {
    if (!model.rows.length) return empty('No messages', 'The log no longer holds them.');
    return h('div.sheet', {'--columns': model.columns.length},
      h('div.columns', null, h('span.when'), model.columns.map(c =>
        h(c.party ? 'span.column' : 'span.column.baton', {title: c.party}, h('bdi', null, c.name), h('small', null, c.role)))),
      model.omitted && h('p.faint.omitted', null, `${model.omitted} earlier rows are left out. The pcap has them.`),
      model.rows.map(row => h(`button.row.${row.kind}`, {type: 'button', 'data-key': row.sequence, onclick: () => this.select(row)},
        h('span.when', null, clock(row.time, true)),
        h('span.lane', null, row.kind === 'step' ? h('span.deed', null, row.label) : arrow(row, model)))));
  }

  buttons() { return [...this.box.querySelectorAll('.row')]; }

  index() { return this.rows.findIndex(row => row.sequence === this.selected?.sequence); }

  /** Shows which row is picked, and makes the ladder one tab stop. */
  mark() {
    const at = this.index();
    this.buttons().forEach((button, i) => {
      button.setAttribute('aria-pressed', i === at);
      button.tabIndex = i === Math.max(at, 0) ? 0 : -1;
    });
  }

  select(row) {
    this.selected = row;
    this.mark();
    history.replaceState(null, '', row ? `#${row.sequence}` : location.pathname);
    this.picked(row);
    this.buttons()[this.index()]?.focus();
  }

  press(event) {
    if (typing(event) || !this.rows.length) return;
    if (event.key === 'Escape') return this.select(null);
    const at = this.index();
    const last = this.rows.length - 1;
    const inside = this.box.contains(event.target) && {ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: last};
    const to = {j: at + 1, k: at < 0 ? last : at - 1, ...inside}[event.key];
    if (to === undefined) return;
    event.preventDefault();
    this.select(this.rows[Math.min(Math.max(to, 0), last)]);
  }
}
