// The page of one transfer or one call.

import {download, get} from './api.js';
import {Controls} from './controls.js';
import {cells, draw, empty, fill, h, table} from './dom.js';
import {badge, callBadge, moment, name, party, sentence, setServerTime, transferBadge} from './format.js';
import {Inspector} from './inspector.js';
import {Ladder} from './ladder.js';
import {keepCurrent} from './live.js';

const origins = {api: 'through the API', phone: 'from the phone', controller: 'by a controller', relay: 'between the phones'};
const methods = {refer: 'REFER', splice: 'Splice', recall: 'Recall'};

function transferHead(t, summary) {
  document.title = `${t.stuck ? 'Stuck: ' : ''}${name(t.transferee)} to ${name(t.target)} · Baton`;
  return [
    h('p.about', null, transferBadge(t), h('span', null,
      `${t.kind[0].toUpperCase()}${t.kind.slice(1)} transfer of `, party(t.transferee), ' to ', party(t.target), ' by ', party(t.transferor),
      `, started ${origins[t.origin]} at `, moment(t.started_at))),
    h('h1', {id: 'summary'}, sentence(summary)),
  ];
}

function callHead(c, summary) {
  document.title = `${name(c.from)} to ${name(c.to)} · Baton`;
  return [
    h('p.about', null, callBadge(c), h('span', null, 'Started at ', moment(c.started_at), ', Call-ID ', h('code', null, c.call_id))),
    h('h1', {id: 'summary'}, sentence(summary)),
    c.transfers.length > 0 && h('p.about', null, c.transfers.map((id, i) =>
      h('a', {href: `/transfers/${id}`, 'data-key': id}, c.transfers.length > 1 ? `Open transfer ${i + 1}` : 'Open its transfer'))),
  ];
}

function attempts({list, live}) {
  const result = (a, i) => {
    if (a.status) return badge(a.status < 300 ? 'succeeded' : 'failed', a.status);
    return badge(live && i === list.length - 1 ? 'running' : 'no result');
  };
  return list.length > 0 && table(['Attempt', 'To', 'Started', 'Result'],
    list.map((a, i) => h('tr', null, cells(`${i + 1}. ${methods[a.method]}`, h('bdi', null, a.to), moment(a.started_at), result(a, i)))));
}

function links(workflow, save) {
  return [
    /^https?:\/\//.test(workflow) && h('a.button', {id: 'workflow', href: workflow, target: '_blank', rel: 'noopener'}, 'Open the workflow ↗'),
    h('button', {id: 'pcap', type: 'button', onclick: save}, 'Download pcap'),
  ];
}

export function detailPage(page, kind, id, session) {
  const path = `/v1/${kind}/${id}`;
  const noun = kind.slice(0, -1);
  const head = h('div');
  const tried = h('div.attempts');
  const outside = h('div.links');
  const controls = new Controls(path, session, () => again());
  const inspector = new Inspector(() => ladder.select(null));
  const ladder = new Ladder(row => inspector.show(row));
  const overview = h('section.card.overview', null, head, tried, h('div.actions', null, controls.el, outside), controls.outcome);
  const save = () => download(`${path}/pcap`, `${id}.pcap`).catch(problem => controls.fail(problem));
  const back = h('a.back', {href: '/'}, '← All calls and transfers');
  fill(page, back, h('p.faint', null, 'Loading…'));

  const again = keepCurrent({[noun]: id}, async () => {
    let model;
    try {
      model = await get(`${path}/ladder`);
    } catch (problem) {
      if (problem.status !== 404 && problem.status !== 422) throw problem;
      fill(page, back, h('div.card', null, empty(`There is no such ${noun}`, 'Its id may be mistyped, or it may be older than the log.')));
      return 10_000;
    }
    if (!overview.isConnected) fill(page, back, overview, h('div.split', null, ladder.el, inspector.el));
    const {transfer, calls, summary} = model;
    const live = Boolean(transfer && !transfer.ended_at);
    setServerTime(model.now);
    overview.classList.toggle('stuck', Boolean(transfer?.stuck));
    draw(head, [transfer ?? calls[0], summary], data => (transfer ? transferHead : callHead)(...data));
    draw(tried, {list: transfer?.attempts ?? [], live}, attempts);
    draw(outside, transfer?.workflow_url ?? '', workflow => links(workflow, save));
    controls.update(transfer);
    inspector.update(model);
    ladder.update(model);
    return live || calls.some(call => call.state !== 'ended') ? 2000 : 15_000;
  });
}
