/** Markup that is safe to put into a page. Everything else is escaped on its way in. */
export class Html {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Content = Html | string | number | bigint | Content[];

function render(content: Content): string {
  if (content instanceof Html) return content.text;
  if (Array.isArray(content)) return content.map(render).join('');
  return String(content).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

export function html(strings: TemplateStringsArray, ...contents: Content[]): Html {
  return new Html(String.raw({ raw: strings }, ...contents.map(render)));
}

/** Each cell carries its heading, which a narrow screen shows in place of the row of headings. */
export function table(id: string, headings: string[], rows: Content[][], whenEmpty: string): Html {
  if (rows.length === 0) return html`<p id="${id}" class="quiet">${whenEmpty}</p>`;
  const cells = (row: Content[]): Html[] =>
    row.map((cell, at) => html`<td data-heading="${headings[at]}">${cell}</td>`);
  return html`<table id="${id}">
    <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
  </table>`;
}
