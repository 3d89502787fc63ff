/** Classifying and filtering. Rules apply when records are read, so a wrong rule never destroys one. */
import type { Direction, UsageKey } from '../lib/billing/records.ts';

type Names = string | null | (string | null)[];

export interface Rule {
  user?: Names;
  service?: Names;
  counter?: Names;
  direction?: Direction;
  class?: string;
  exclude?: boolean;
}

export interface Judgement {
  class: string;
  exclude: boolean;
}

const STANDARD: Judgement = { class: 'standard', exclude: false };

/** "ë" may be one character or two, depending on who typed it. */
function composed(name: string | null): string | null {
  return name?.normalize() ?? null;
}

function matcher(names: Names | undefined): (name: string | null) => boolean {
  if (names === undefined) return () => true;
  const list = [names].flat().map(composed);
  const exact = new Set(list);
  const patterns = list
    .filter((name): name is string => name?.includes('*') === true)
    .map((name) => new RegExp(`^${name.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*')}$`, 's'));
  return (given) => {
    const name = composed(given);
    return exact.has(name) || (name !== null && patterns.some((pattern) => pattern.test(name)));
  };
}

export function compileRules(rules: Rule[]): (record: UsageKey & { counter: string }) => Judgement {
  const compiled = rules.map((rule) => ({
    tests: (['user', 'service', 'counter', 'direction'] as const).map((field) => ({
      field,
      matches: matcher(rule[field]),
    })),
    judgement: { class: rule.class ?? STANDARD.class, exclude: rule.exclude ?? false },
  }));
  return (record) =>
    compiled.find(({ tests }) => tests.every(({ field, matches }) => matches(record[field])))?.judgement ??
    STANDARD;
}
