// Forms and dialogs that make a change.
import { failure } from './components.js';
import { button, type DomContent, element, fill } from './dom.js';

export const PLAIN_TEXT = { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' };

/** Runs `submit` once at a time, and shows what it returns, or its failure, in `outcome`. */
export function onSubmit(
  form: HTMLFormElement,
  outcome: HTMLElement,
  submit: () => Promise<DomContent>,
): HTMLFormElement {
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    if (form.ariaBusy === 'true') return;
    form.ariaBusy = 'true';
    fill(outcome);
    void submit()
      .catch(failure)
      .then((content) => {
        fill(outcome, content);
        form.ariaBusy = null;
        if (content) outcome.scrollIntoView({ block: 'nearest' });
      });
  });
  return form;
}

export function outcomeArea(): HTMLElement {
  return element('div', { class: 'outcome stack', 'aria-live': 'polite' });
}

export interface Question {
  readonly title: string;
  readonly content: DomContent;
  /** The label of the button that confirms. */
  readonly verb: string;
  readonly danger?: boolean;
  /** The dialog closes once this has succeeded, unless it returns something to show. */
  confirm(): Promise<HTMLElement | void>;
}

export function openDialog(question: Question): void {
  const { title, content, verb, danger } = question;
  const outcome = outcomeArea();
  const close = (): void => dialog.close();
  const buttons = (...all: DomContent[]): HTMLElement => element('div', { class: 'request buttons' }, all);
  const confirm = element('button', { class: danger ? 'danger' : 'primary' }, verb);
  const form = element(
    'form',
    { class: 'stack' },
    element('h2', {}, title),
    content,
    outcome,
    buttons(button('Cancel', close), confirm),
  );
  const dialog = element('dialog', { 'aria-label': verb }, form);
  onSubmit(form, outcome, async () => {
    const result = await question.confirm();
    if (result) fill(dialog, element('div', { class: 'stack' }, result, buttons(button('Done', close))));
    else close();
    return undefined;
  });
  dialog.addEventListener('close', () => dialog.remove());
  document.body.appendChild(dialog).showModal();
}
