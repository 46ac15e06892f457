// How records read to people.

import {h} from './dom.js';

let skew = 0;

/** Measures waits by the server's clock, which the browser's may not match. */
export function setServerTime(now) { skew = Date.parse(now) - Date.now(); }

export function span(ms) {
  const s = Math.floor(Math.max(ms, 0) / 1000);
  if (s < 120) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s`;
  return `${Math.floor(s / 3600)} h ${Math.floor(s % 3600 / 60)} min`;
}

const age = since => span(Date.now() + skew - Date.parse(since));

/** A duration that counts up. */
export const elapsed = since => h('span', {'data-since': since}, age(since));

setInterval(() => {
  for (const el of document.querySelectorAll('[data-since]')) el.textContent = age(el.dataset.since);
}, 1000);

export const lasted = (from, to) => to ? span(Date.parse(to) - Date.parse(from)) : elapsed(from);

export function clock(time, millis) {
  const at = new Date(time);
  return at.toTimeString().slice(0, 8) + (millis ? '.' + String(at.getMilliseconds()).padStart(3, '0') : '');
}

/** A time of day, with its date unless that is today. */
export function moment(time) {
  const at = new Date(time);
  const day = at.toDateString() === new Date().toDateString() ? '' : at.toLocaleDateString(undefined, {month: 'short', day: 'numeric'}) + ' ';
  return h('time', {datetime: time, title: at.toString()}, day + clock(time));
}

export const sentence = phrases => phrases.map(p => p.elapsed ? elapsed(p.elapsed) : p.clock ? clock(p.clock) : p.text);

/** The user or number of an address. */
export function name(address) {
  const user = /^sips?:([^@;]+)[^@]*@|^tel:([^;]+)/i.exec(address);
  if (!user) return address || 'unknown';
  try {
    return decodeURIComponent(user[1] ?? user[2]);
  } catch {
    return user[1] ?? user[2];
  }
}

export const party = address => h('bdi', {title: address}, name(address));

const tones = {
  stuck: 'bad', failed: 'bad', error: 'bad', timeout: 'bad', rejected: 'warn', unknown: 'warn', 'on hold': 'warn',
  running: 'busy', consulting: 'busy', ringing: 'busy', trying: 'busy', proceeding: 'busy', early: 'busy',
  succeeded: 'good', answered: 'good', confirmed: 'good',
};

export const badge = (word, status) => h(`span.badge.${tones[word] ?? 'plain'}`, null, status ? `${word} ${status}` : word);

export const transferBadge = t => t.stuck ? badge('stuck') : badge(t.state, t.state === 'failed' && t.status);

export function callBadge(call) {
  if (call.end) return badge(call.end.reason === 'hangup' ? 'ended' : call.end.reason, call.end.reason === 'rejected' && call.end.status);
  return badge(call.legs.some(leg => leg.holding && leg.state === 'confirmed') ? 'on hold' : call.state);
}
