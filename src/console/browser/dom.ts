// DOM helpers. Text enters the page only through these, as text nodes with invisible characters escaped.

export type DomContent = Node | string | false | undefined | readonly DomContent[];
type Attributes = Readonly<Record<string, string | number | undefined>>;

/** What could hide, break a line or reorder its neighbours. */
const UNPRINTABLE = /([\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\u2060\ufeff])/gu;

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...content: DomContent[]
): HTMLElementTagNameMap[Tag] {
  return fill(withAttributes(document.createElement(tag), attributes), content);
}

/** Replaces all that is in `parent`. */
export function fill<Parent extends Element>(parent: Parent, ...content: DomContent[]): Parent {
  parent.replaceChildren(...nodesOf(content));
  return parent;
}

export function button(
  label: DomContent,
  onClick: () => void,
  attributes: Attributes = {},
): HTMLButtonElement {
  const created = element('button', { type: 'button', ...attributes }, label);
  created.addEventListener('click', onClick);
  return created;
}

/** For the value of an input, which cannot hold marked-up text. */
export function escaped(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function unescaped(text: string): string {
  return text.replace(/\\u([\da-f]{4})/g, (written, code: string) => {
    const character = String.fromCharCode(parseInt(code, 16));
    return escaped(character) === written ? character : written;
  });
}

function withAttributes<Created extends Element>(created: Created, attributes: Attributes): Created {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) created.setAttribute(name, String(value));
  return created;
}

function nodesOf(content: DomContent): Node[] {
  if (!content) return [];
  if (content instanceof Node) return [content];
  if (typeof content !== 'string') return content.flatMap(nodesOf);
  return content
    .split(UNPRINTABLE)
    .map((part, index) => (index % 2 === 0 ? new Text(part) : element('mark', {}, escaped(part))));
}
