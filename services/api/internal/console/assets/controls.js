// The buttons that steer a transfer.

import {post} from './api.js';
import {draw, fill, h} from './dom.js';

const styles = {attended: 'Hand over this call', expose: 'Transferee calls the target', protect: 'Target calls the transferee'};

/** Completes a bare user or number with the domain of another address. */
function address(text, like) {
  if (!text || /^(sips?|tel):/i.test(text)) return text;
  return text.includes('@') ? `sip:${text}` : `sip:${text}@${like.split('@').pop()}`;
}

export class Controls {
  el = h('fieldset.controls', {'aria-label': 'Steer this transfer'});
  outcome = h('p.outcome', {role: 'status'});

  constructor(path, session, changed) {
    Object.assign(this, {path, changed, allowed: session.scopes.includes('control')});
  }

  update(transfer) {
    const live = transfer && !transfer.ended_at;
    draw(this.el, live ? {state: transfer.state, origin: transfer.origin, home: transfer.transferor} : null, data => data && this.build(data));
  }

  build({state, origin, home}) {
    if (origin === 'relay') return h('span.faint', null, 'The phones run this transfer themselves, so Baton can only watch.');
    if (!this.allowed) return h('span.faint', null, 'Your token can only read. Steering a transfer needs the control scope.');
    const cancel = h('button.danger', {id: 'cancel', type: 'button', onclick: () => this.send('cancel')}, 'Cancel transfer');
    const form = (send, ...children) => h('form.joined', {onsubmit: event => { event.preventDefault(); send(); }}, children);
    if (state === 'consulting') {
      const style = h('select', {'aria-label': 'How to complete'}, Object.entries(styles).map(([value, text]) => h('option', {value}, text)));
      return [
        form(() => this.send('complete', {style: style.value}), style, h('button.primary', {id: 'complete'}, 'Complete')),
        h('button', {id: 'swap', type: 'button', onclick: () => this.send('swap')}, 'Swap'), cancel,
      ];
    }
    const to = h('input', {id: 'target', 'aria-label': 'Another target for the retry', placeholder: 'Same target, or another', autocomplete: 'off'});
    return [cancel, form(() => this.send('retry', {to: address(to.value.trim(), home)}), to, h('button', {id: 'retry'}, 'Retry'))];
  }

  async send(verb, body = {}) {
    this.el.disabled = true;
    fill(this.outcome, 'Asking…');
    try {
      await post(`${this.path}/${verb}`, body);
      fill(this.outcome, `Baton accepted the ${verb === 'complete' ? 'completion' : verb}.`);
    } catch (problem) {
      this.fail(problem);
    }
    this.el.disabled = false;
    this.changed();
  }

  fail(problem) {
    fill(this.outcome, h('span.error', null, `That did not work: ${problem.message}.`));
  }
}
