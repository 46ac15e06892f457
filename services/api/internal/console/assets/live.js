// Keeping a page current, and saying so when it is not.

import {listen} from './api.js';

const pause = ms => new Promise(resolve => setTimeout(resolve, ms));

function report(problem) {
  const link = document.getElementById('link');
  const trouble = document.getElementById('trouble');
  const text = problem ? `This page may be out of date: ${problem.message}. It keeps trying.` : '';
  if (link.className && trouble.textContent === text) return; // or a screen reader would hear it again
  link.className = problem ? 'down' : 'up';
  link.textContent = problem ? 'Reconnecting' : 'Live';
  trouble.hidden = !problem;
  trouble.textContent = text;
}

/**
 * Runs refresh now, when events match filter, and after the delay that it
 * returns, since not every SIP message makes an event. One runs at a time.
 * Returns a function that asks for another run.
 */
export function keepCurrent(filter, refresh) {
  let wanted, wake, stream;
  const again = () => {
    wanted = true;
    wake?.();
  };

  async function refreshing() {
    for (;;) {
      let delay = 2000;
      wanted = false;
      try {
        delay = await refresh();
        report(null);
      } catch (problem) {
        if (problem.status === 401) return location.reload(); // which asks for a token
        report(problem);
      }
      await pause(300);
      if (wanted) continue;
      await new Promise(resolve => {
        wake = resolve;
        setTimeout(() => document.hidden || resolve(), delay);
      });
    }
  }

  // A browser has six connections to a host, so a hidden tab gives up its stream.
  async function listening() {
    for (;; await pause(2000)) {
      if (document.hidden) continue;
      stream = new AbortController();
      await listen(filter, stream.signal, again).catch(() => {}); // a refresh reports what is wrong
    }
  }

  document.addEventListener('visibilitychange', () => document.hidden ? stream?.abort() : again());
  refreshing();
  listening();
  return again;
}
