// The front page: transfers and calls, with the stuck ones first, and search.

import {get} from './api.js';
import {cells, draw, empty, fill, h, table, typing} from './dom.js';
import {callBadge, elapsed, lasted, moment, party, transferBadge} from './format.js';
import {keepCurrent} from './live.js';

const pageSize = 25;

// What each choice of result asks of the two lists. A list that it leaves out is not shown.
const results = {
  '': {label: 'Any result', transfers: {}, calls: {}},
  live: {label: 'In progress', transfers: {state: 'live'}, calls: {state: 'live'}},
  stuck: {label: 'Stuck transfers', transfers: {stuck: 'true'}},
  succeeded: {label: 'Succeeded transfers', transfers: {state: 'succeeded'}},
  failed: {label: 'Failed transfers', transfers: {state: 'failed'}},
  unknown: {label: 'Transfers with no known result', transfers: {state: 'unknown'}},
  cancelled: {label: 'Cancelled', transfers: {state: 'cancelled'}, calls: {reason: 'cancelled'}},
  hangup: {label: 'Completed calls', calls: {reason: 'hangup'}},
  rejected: {label: 'Rejected calls', calls: {reason: 'rejected'}},
  timeout: {label: 'Timed-out calls', calls: {reason: 'timeout'}},
  error: {label: 'Calls that ended in an error', calls: {reason: 'error'}},
};

const arrow = () => h('span.faint', null, ' → ');
const link = (kind, record, ...text) => h('a.whole', {href: `/${kind}/${record.id}`, 'data-key': record.id}, text);

const lists = {
  transfers: {
    title: 'Transfers',
    first: [{stuck: 'true'}, {state: 'live'}],
    headings: ['Transfer', 'State', 'Detail', 'By', 'Kind', 'Started', 'Lasted'],
    advice: ['Transfer a call from a phone, or with ', ['baton transfer'], ', and it appears here.'],
    row: t => h(t.stuck ? 'tr.stuck' : 'tr', null, cells(
      link('transfers', t, party(t.transferee), arrow(), party(t.target)), transferBadge(t),
      t.waiting ? ['Waiting ', elapsed(t.waiting.since), ` for ${t.waiting.for}`] : t.reason,
      party(t.transferor), t.kind, moment(t.started_at), lasted(t.started_at, t.ended_at))),
  },
  calls: {
    title: 'Calls',
    first: [{state: 'live'}],
    headings: ['Call', 'State', 'Call-ID', 'Transfers', 'Started', 'Lasted'],
    advice: ['Register a phone with Baton and place a call, or run ', ['make demo STAY=1'], '.'],
    row: c => h('tr', null, cells(
      link('calls', c, party(c.from), arrow(), party(c.to)), callBadge(c), h('code.clip', {title: c.call_id}, c.call_id),
      c.transfers.length > 0 && String(c.transfers.length), moment(c.started_at), lasted(c.started_at, c.ended_at))),
  },
};

/** One of the two lists. It shows one page at a time, so its cost does not grow with history. */
class List {
  cursors = [];

  constructor(kind, changed) {
    Object.assign(this, lists[kind], {kind, changed, el: h('section', {id: kind})});
  }

  async refresh(search) {
    const asked = results[search.result]?.[this.kind];
    this.el.hidden = !asked;
    if (!asked) return;
    const base = {q: search.q, since: search.since, until: search.until, ...asked, limit: pageSize};
    const next = this.cursors.at(-1);
    const first = next || asked.reason || (asked.state && asked.state !== 'live') ? [] : this.first;
    const pages = await Promise.all([...first, {next}].map(extra => get(`/v1/${this.kind}`, {...base, ...extra})));
    const records = [...new Map(pages.flatMap(page => page[this.kind]).map(record => [record.id, record])).values()];
    const searching = Object.values(search).some(Boolean);
    const moreStuck = Boolean(first[0]?.stuck && pages[0].next);
    draw(this.el, {records, searching, moreStuck, next: pages.at(-1).next, depth: this.cursors.length}, data => this.build(data));
  }

  build({records, searching, moreStuck, next, depth}) {
    const turn = (text, move) => h('button', {type: 'button', 'data-key': text, onclick: () => { move(); this.changed(); }}, text);
    const stuck = records.filter(record => record.stuck).length;
    const nothing = searching
      ? empty(`No ${this.kind} match`, 'Try part of a number, an address or a Call-ID, or a wider time.')
      : empty(`No ${this.kind} yet`, this.advice.map(text => Array.isArray(text) ? h('code', null, text) : text));
    return [
      h('h2', null, this.title, stuck > 0 && h('a.badge.bad', {href: '/?result=stuck'}, `${stuck}${moreStuck ? '+' : ''} stuck`)),
      h('div.card', null, records.length ? table(this.headings, records.map(this.row)) : nothing),
      h('div.paging', null, depth > 0 && turn('Newer', () => this.cursors.pop()), next && turn('Older', () => this.cursors.push(next))),
    ];
  }
}

function searchForm() {
  const field = (label, control) => h('label', null, h('span', null, label), control);
  const form = h('form.search', {role: 'search', onsubmit: event => event.preventDefault()},
    field('Search', h('input', {name: 'q', type: 'search', maxlength: 200, autocomplete: 'off', placeholder: 'Number, address or Call-ID ( / )'})),
    field('Result', h('select', {name: 'result'}, Object.entries(results).map(([value, r]) => h('option', {value}, r.label)))),
    field('From', h('input', {name: 'since', type: 'datetime-local'})),
    field('Until', h('input', {name: 'until', type: 'datetime-local'})));
  const wanted = new URLSearchParams(location.search);
  for (const control of form.elements) control.value = wanted.get(control.name) ?? '';
  return form;
}

function moveFocus(page, by) {
  const links = [...page.querySelectorAll('section:not([hidden]) a.whole')];
  links[Math.max(links.indexOf(document.activeElement) + by, 0)]?.focus();
}

export function listPage(page) {
  const form = searchForm();
  const both = Object.keys(lists).map(kind => new List(kind, () => again()));
  fill(page, h('h1.unseen', null, 'Calls and transfers'), form, both.map(list => list.el));

  const entered = () => [...new FormData(form)].filter(([, value]) => value.trim());
  const instant = local => local && new Date(local).toISOString();
  const again = keepCurrent({type: 'baton.transfer.*'}, async () => {
    const {q, result = '', since, until} = Object.fromEntries(entered());
    await Promise.all(both.map(list => list.refresh({q, result, since: instant(since), until: instant(until)})));
    return q ? 10_000 : 1500; // a search may read all of history
  });

  form.addEventListener('input', () => {
    history.replaceState(null, '', entered().length ? `/?${new URLSearchParams(entered())}` : '/');
    for (const list of both) list.cursors = [];
    again();
  });
  document.addEventListener('keydown', event => {
    const fromSearch = event.target === form.elements.q && event.key === 'ArrowDown';
    if (typing(event) && !fromSearch) return;
    const by = {j: 1, ArrowDown: 1, k: -1, ArrowUp: -1}[event.key];
    if (by) moveFocus(page, by);
    else if (event.key === '/') form.elements.q.focus();
    else return;
    event.preventDefault();
  });
}
