// Beside the ladder: the picked message, and the state of the calls at that point.

import {get} from './api.js';
import {draw, fill, h} from './dom.js';
import {badge, callBadge, clock, party} from './format.js';
import {hue} from './ladder.js';

function legs(call, all) {
  const everyLeg = all.flatMap(other => other.legs);
  return call.legs.map(leg => {
    const peer = leg.state !== 'terminated' && everyLeg.find(other => other.id === leg.peer);
    const parked = leg.state === 'confirmed' && !leg.peer;
    return h('li', null,
      h('span', null, party(leg.party), peer && h('span.faint', null, ' with ', party(peer.party)), parked && h('span.faint', null, ' is parked')),
      h('span', null, leg.holding && badge('holding'), leg.reason ? badge(leg.reason, leg.status >= 300 && leg.status) : badge(leg.state)),
      h('code.faint', {title: 'The id of this leg'}, leg.id));
  });
}

function states(calls, known) {
  if (!calls.length) return h('p.faint', null, 'No call had started.');
  return calls.map(call => h(`div.state.${hue(known, call.id)}`, null,
    h('h3', null, h('span.key', null, party(call.from), ' → ', party(call.to)), callBadge(call)),
    h('ul', null, legs(call, calls))));
}

function rawLine(line) {
  const [, name = '', rest] = /^([\w-]+:)?(.*)$/s.exec(line);
  return h('div', null, name && h('span.faint', null, name), rest);
}

function rawMessage(row, columns) {
  const facts = [
    `${columns[row.from].name} → ${columns[row.to].name}`, row.peer,
    row.injected && 'injected by Baton', row.repeats && `seen ${row.repeats + 1} times`,
  ];
  return [h('p.faint', null, facts.filter(Boolean).join(' · ')), h('pre', {id: 'raw', tabindex: 0}, row.raw.trimEnd().split(/\r?\n/).map(rawLine))];
}

export class Inspector {
  message = h('div');
  title = h('h2');
  state = h('div', {id: 'state'});
  el = h('aside.card.inspector', {'aria-label': 'The picked point'}, this.message, this.title, this.state);
  row = null;

  constructor(close) { this.close = close; }

  update(model) {
    this.model = model;
    if (!this.row) this.show(null);
  }

  async show(row) {
    const {calls, columns} = this.model;
    this.row = row;
    this.el.classList.toggle('open', Boolean(row));
    fill(this.title, row ? `State at ${clock(row.time, true)}` : 'State now');
    draw(this.message, row, () => row
      ? [h('h2', null, row.kind === 'step' ? 'Workflow step' : row.label, h('button.quiet', {type: 'button', onclick: this.close}, 'Close')),
        row.kind === 'step' ? h('p', null, row.label) : rawMessage(row, columns)]
      : h('p.hint', null, 'Pick a row for its raw message and the state at that moment. ', h('kbd', null, 'j'), ' and ', h('kbd', null, 'k'), ' step through.'));
    if (!row) return draw(this.state, calls, () => states(calls, calls));

    this.state.setAttribute('aria-busy', true);
    await new Promise(resolve => setTimeout(resolve, 120)); // a held key asks only where it stops
    const stillPicked = () => this.row === row;
    try {
      const then = stillPicked() && await this.callsAt(row);
      if (stillPicked()) draw(this.state, then, () => states(then, calls));
    } catch (problem) {
      if (stillPicked()) draw(this.state, problem.message, text => h('p.error', null, `The state cannot be read: ${text}.`));
    }
    if (stillPicked() || !this.row) this.state.removeAttribute('aria-busy');
  }

  async callsAt(row) {
    const notStarted = problem => problem.status === 404 ? null : Promise.reject(problem);
    const calls = await Promise.all(this.model.calls.map(call => get(`/v1/calls/${call.id}`, {at: row.sequence}).catch(notStarted)));
    return calls.filter(Boolean);
  }
}
