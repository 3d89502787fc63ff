/** JSON with comments and trailing commas, which remembers where each value was written. */

import {
  findNodeAtLocation,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
  visit,
} from 'jsonc-parser';
import { readText } from './decode.ts';
import { BadInput } from './errors.ts';
import type { Problem } from './schema.ts';

export type JsonPath = (string | number)[];

export interface JsonDocument {
  file: string;
  value: unknown;
  has(path: JsonPath): boolean;
  /** `file:line:column: message` with the line underlined, at `path` or its nearest ancestor. */
  describe(path: JsonPath, message: string, part?: 'key' | 'value'): string;
}

const MAX_DEPTH = 32;
const MAX_SHOWN_LINE = 200;
const MAX_SHOWN_PROBLEMS = 10;
const OPTIONS = { allowTrailingComma: true };

const SYNTAX: Record<string, string> = {
  InvalidSymbol: 'this is not JSON; names and text go in straight double quotes',
  InvalidNumberFormat: 'this is not a JSON number',
  PropertyNameExpected: 'a name in double quotes is expected here',
  ValueExpected: 'a value is expected here',
  ColonExpected: 'a colon is missing before this',
  CommaExpected: 'a comma is missing before this',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  EndOfFileExpected: 'there is more text after the end of the value',
  UnexpectedEndOfComment: 'this comment is never closed',
  UnexpectedEndOfString: 'this text has no closing quote',
  UnexpectedEndOfNumber: 'this number is cut short',
  InvalidUnicode: 'a \\u escape needs four hexadecimal digits',
  InvalidEscapeCharacter: 'a backslash in text must be doubled',
  InvalidCharacter: 'text cannot hold a raw tab or control character',
};

function describeAt(
  file: string,
  text: string,
  span: { offset: number; length: number },
  message: string,
): string {
  const lines = text.slice(0, span.offset).split('\n');
  const before = lines[lines.length - 1];
  const heading = `${file}:${lines.length}:${before.length + 1}: ${message}`;
  const rest = text.slice(span.offset).split('\n', 1)[0];
  const line = (before + rest).replace(/\p{Cc}/gu, ' ');
  if (line.trim() === '' || line.length > MAX_SHOWN_LINE) return heading;
  const underline = '^'.repeat(Math.max(1, Math.min(span.length, rest.length)));
  return `${heading}\n    ${line}\n    ${' '.repeat(before.length)}${underline}`;
}

/** Stops at the limit, before the recursive parser can run out of stack. */
function checkDepth(text: string, fail: (offset: number) => never): void {
  let depth = 0;
  const enter = (offset: number): void => {
    if (++depth > MAX_DEPTH) fail(offset);
  };
  const leave = (): void => void depth--;
  visit(text, { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave }, OPTIONS);
}

function toValue(node: Node, fail: (node: Node, message: string) => never): unknown {
  if (node.type === 'array') return node.children?.map((child) => toValue(child, fail));
  if (node.type !== 'object') return node.value;
  const object: Record<string, unknown> = {};
  for (const property of node.children ?? []) {
    const [key, value] = property.children as [Node, Node];
    if (key.value === '__proto__') fail(key, '"__proto__" cannot be a name.');
    if (Object.hasOwn(object, key.value)) fail(key, `"${key.value}" is set twice. Keep one.`);
    object[key.value] = toValue(value, fail);
  }
  return object;
}

/** Pasting from a web page brings no-break spaces. Between values they mean a space; in text they stay. */
function plainSpaces(text: string): string {
  return text.replace(/"(?:[^"\\\n]|\\.)*"?|\/\/.*|[\u00a0\u202f\u200b]/g, (found) =>
    /^["/]/.test(found) ? found : ' ',
  );
}

export function parseJsonc(source: string, file: string): JsonDocument {
  const text = plainSpaces(source);
  const fail = (span: { offset: number; length: number }, message: string): never => {
    throw new BadInput(describeAt(file, text, span, message));
  };
  if (text.trim() === '') throw new BadInput(`${file}:1:1: the file is empty.`);
  checkDepth(text, (offset) =>
    fail({ offset, length: 1 }, `values nest deeper than the limit of ${MAX_DEPTH}.`),
  );
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, OPTIONS) as Node;
  if (errors.length > 0) fail(errors[0], `${SYNTAX[printParseErrorCode(errors[0].error)]}.`);

  const describe = (path: JsonPath, message: string, part: 'key' | 'value' = 'value'): string => {
    const node = findNodeAtLocation(root, path);
    if (!node) return describe(path.slice(0, -1), message, 'key');
    const key = part === 'key' && node.parent?.type === 'property' ? node.parent.children?.[0] : undefined;
    return describeAt(file, text, key ?? node, message);
  };
  return {
    file,
    value: toValue(root, fail),
    has: (path) => findNodeAtLocation(root, path) !== undefined,
    describe,
  };
}

function withoutComments(text: string): string {
  return text.replace(/"(?:[^"\\\n]|\\.)*"?|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g, (found) =>
    found.startsWith('"') ? found : found.replace(/[^\n]/g, ' '),
  );
}

export function readJsonc(file: string): JsonDocument {
  return parseJsonc(readText(file, undefined, withoutComments), file);
}

/** Throws, showing each problem in the nearest file that sets its field. `layers` runs from child to base. */
export function refuse(layers: JsonDocument[], problems: Problem[]): void {
  if (problems.length === 0) return;
  const shown = problems.slice(0, MAX_SHOWN_PROBLEMS).map(({ path, rivals = [], message, part }) => {
    for (const layer of layers) {
      const written = [path, ...rivals].find((candidate) => layer.has(candidate));
      if (written) return layer.describe(written, message, part);
    }
    return layers[0].describe(path, message, part);
  });
  if (problems.length > shown.length)
    shown.push(`There are ${problems.length - shown.length} more problems.`);
  throw new BadInput(shown.join('\n'));
}
