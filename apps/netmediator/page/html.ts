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

export function table(id: string, headings: string[], rows: Content[][], whenEmpty: string): Html {
  if (rows.length === 0) return html`<p id="${id}" class="quiet">${whenEmpty}</p>`;
  return html`<div class="wide"><table id="${id}">
    <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${row.map((cell) => html`<td>${cell}</td>`)}</tr>`)}</tbody>
  </table></div>`;
}

/** UTC, to the second. */
export function timeText(time: number | null): string {
  return time === null ? '–' : new Date(time).toJSON().slice(0, 19).replace('T', ' ');
}
