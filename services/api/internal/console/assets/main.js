// Signing in, the theme, and choosing the page.

import {get, token} from './api.js';
import {detailPage} from './detail.js';
import {empty, fill, h} from './dom.js';
import {listPage} from './list.js';

const page = document.getElementById('page');

function offerThemes() {
  const root = document.documentElement;
  const button = document.getElementById('theme');
  const dark = () => root.dataset.theme ? root.dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  const apply = () => {
    root.dataset.theme = localStorage.getItem('baton.theme') ?? '';
    button.textContent = dark() ? 'Light theme' : 'Dark theme';
  };
  button.addEventListener('click', () => {
    localStorage.setItem('baton.theme', dark() ? 'light' : 'dark');
    apply();
  });
  apply();
}

function askForToken() {
  const refused = token.get() !== null;
  token.clear();
  const field = h('input', {id: 'token', type: 'password', required: true, autocomplete: 'off', pattern: '\\s*[!-~]+\\s*'});
  const onsubmit = event => {
    event.preventDefault();
    token.set(field.value.trim());
    start();
  };
  fill(page, h('form.card.signin', {onsubmit},
    h('h1', null, 'Sign in'),
    h('label', {for: 'token'}, 'API token'), field,
    refused && h('p.error', {role: 'alert'}, 'Baton does not know that token.'),
    h('button.primary', null, 'Sign in'),
    h('p.faint', null, h('code', null, 'baton token'), ' makes one. It is kept until this tab closes.')));
  field.focus();
}

function showSession(session) {
  if (session.by === 'anonymous') return;
  const onclick = () => {
    token.clear();
    location.reload();
  };
  fill(document.getElementById('who'),
    h('span.faint', null, session.by.replace('token:', ''), !session.scopes.includes('control') && ' (read only)'),
    h('button.quiet', {type: 'button', onclick}, 'Sign out'));
}

async function start() {
  let session;
  try {
    session = await get('/v1/session');
  } catch (problem) {
    if (problem.status === 401) return askForToken();
    fill(page, empty('The console cannot start', `${problem.message}. It keeps trying.`));
    return setTimeout(start, 2000);
  }
  showSession(session);
  const [, kind, id] = location.pathname.split('/');
  return id ? detailPage(page, kind, id, session) : listPage(page);
}

offerThemes();
start();
