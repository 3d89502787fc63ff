/** An application's settings: the board's, with the unit's laid over them, checked against app.json. */
import { compileSchema, explain, type Problem, pathOf } from './schema.ts';

type Fields = Record<string, unknown>;

export function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Objects merge field by field, null removes a field, and anything else replaces. */
export function mergeSettings(base: Fields, over: Fields = {}): Fields {
  const merged = new Map(Object.entries(base));
  for (const [name, value] of Object.entries(over)) {
    const under = merged.get(name);
    if (value === null) merged.delete(name);
    else merged.set(name, isObject(value) ? mergeSettings(isObject(under) ? under : {}, value) : value);
  }
  return Object.fromEntries(merged);
}

/** Returns a copy of `given` with the schema's defaults filled in. It is valid when `problems` is empty. */
export function validateSettings(schema: object, given: unknown): { settings: Fields; problems: Problem[] } {
  const settings = structuredClone(given ?? {}) as Fields;
  const errors = compileSchema(schema, { useDefaults: true })(settings);
  return { settings, problems: errors.map((error) => explain(error, settings)) };
}

/** The schema with each secret (`writeOnly`) marked so that any value for it is a finding. */
function refusingSecrets(schema: object): object {
  return JSON.parse(JSON.stringify(schema), (_name, value) =>
    value?.writeOnly === true ? { writeOnly: true, not: {} } : value,
  );
}

/** Checks the settings of a board file, in which secrets may be missing and must not be present. */
export function checkImageSettings(schema: object, given: unknown, prefix: string[]): Problem[] {
  const settings = structuredClone(given);
  const problems: Problem[] = [];
  for (const error of compileSchema(refusingSecrets(schema), { useDefaults: true })(settings)) {
    if (error.parentSchema?.writeOnly) {
      const path = [...prefix, ...pathOf(error, settings)];
      const advice = 'Give it to each unit when you flash it: see nettap flash --help.';
      problems.push({
        path,
        part: 'key',
        message: `${path.join('.')} is a secret, and an image holds none. ${advice}`,
      });
    } else if (!error.parentSchema?.properties?.[error.params.missingProperty]?.writeOnly) {
      problems.push(explain(error, settings, prefix));
    }
  }
  return problems;
}
