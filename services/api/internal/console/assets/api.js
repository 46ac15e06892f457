// Talking to /v1.

const tokenKey = 'baton.token';

/** The token lasts as long as the tab, and is never put in a URL or a cookie. */
export const token = {
  get: () => sessionStorage.getItem(tokenKey),
  set: value => sessionStorage.setItem(tokenKey, value),
  clear: () => sessionStorage.removeItem(tokenKey),
};

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function request(path, options = {}) {
  const headers = {...options.headers, ...(token.get() && {Authorization: `Bearer ${token.get()}`})};
  let response;
  try {
    response = await fetch(path, {signal: AbortSignal.timeout(70_000), ...options, headers});
  } catch {
    throw new Problem(0, 'Baton cannot be reached');
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Problem(response.status, problem.detail ?? `HTTP status ${response.status}`);
}

function withQuery(path, query = {}) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return text ? `${path}?${text}` : path;
}

export const get = async (path, query) => (await request(withQuery(path, query))).json();

export async function post(path, body) {
  const headers = {'Content-Type': 'application/json'};
  return (await request(path, {method: 'POST', headers, body: JSON.stringify(body)})).json();
}

/** Saves a file. A plain link would not carry the token. */
export async function download(path, filename) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  Object.assign(document.createElement('a'), {href, download: filename}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Calls changed when the stream opens and whenever events come. EventSource cannot send a token. */
export async function listen(filter, signal, changed) {
  const response = await request(withQuery('/v1/events', filter), {signal});
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let chunk; !(chunk = await reader.read()).done;) {
    if (chunk.value !== ': alive\n\n') changed();
  }
}
