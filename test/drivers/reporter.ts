/** A reporter for node:test: one line of JSON for each outcome. Node's own summary leaves skipped suites out. */
export default async function* outcomes(events) {
  for await (const { type, data } of events) {
    if (type !== 'test:pass' && type !== 'test:fail') continue;
    const { name, skip, todo, details } = data;
    const reason = skip || todo;
    const isSuite = details.type === 'suite';
    if (reason) yield `${JSON.stringify({ name, result: 'skipped', reason })}\n`;
    else if (type === 'test:fail') yield `${JSON.stringify({ name, result: 'failed' })}\n`;
    else if (!isSuite) yield `${JSON.stringify({ name, result: 'passed' })}\n`;
  }
}
