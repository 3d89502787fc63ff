/** What programs may rely on. For the release, these functions give the lists in test/released/surface. */
import { join } from 'node:path';
import { API, SymbolFlags } from 'typescript/sync';

/** The numbers of operands that a command takes, up to three, and every spelling of its flags. */
export function commandWords({ operands, options }) {
  const names = operands.split(' ').filter(Boolean);
  const least = names.filter((name) => !name.startsWith('[')).length;
  const most = operands.includes('...') ? Number.POSITIVE_INFINITY : names.length;
  const counts = [0, 1, 2, 3].filter((count) => count >= least && count <= most);
  const flags = Object.entries(options).flatMap(([name, { type, short, multiple }]) => {
    const flag = type === 'string' ? `--${name}=X` : `--${name}`;
    return [flag, ...(multiple ? [`${flag}...`] : []), ...(short ? [`-${short}`] : [])];
  });
  return [...counts.map((count) => `operands=${count}`), ...flags];
}

/**
 * Each field of a JSON Schema, with its types and its listed values. "optional" stands by a field that may
 * be left out. `libraries` has the schemas that a `$ref` may name.
 */
export function schemaList(name, root, libraries = {}) {
  const list = {};
  function visit(path, schema, document) {
    if (typeof schema !== 'object') return;
    list[path] ??= [];
    const values = [...(schema.enum ?? []), ...('const' in schema ? [schema.const] : [])];
    list[path].push(...[schema.type ?? []].flat(), ...values.map((value) => `=${value}`));
    if (schema.$ref) {
      const [library, pointer] = schema.$ref.split('#/');
      const target = library ? libraries[library] : document;
      const definition = pointer.split('/').reduce((parent, key) => parent[key], target);
      visit(path, definition, target);
    }
    for (const choice of [schema.anyOf, schema.oneOf, schema.allOf].flat()) visit(path, choice, document);
    for (const [key, field] of Object.entries(schema.properties ?? {})) {
      visit(`${path}.${key}`, field, document);
      if (!schema.required?.includes(key)) list[`${path}.${key}`]?.push('optional');
    }
    visit(`${path}.*`, schema.additionalProperties, document);
    visit(`${path}[]`, schema.items, document);
  }
  visit(name, root, root);
  return list;
}

/** The public members of a type that nettap declares, and not those that it has from JavaScript or Node. */
function ownMembers(checker, type) {
  const isOwnAndPublic = ({ name, declarations }) =>
    /^[A-Za-z]\w*$/.test(name) &&
    declarations.some(
      (declaration) =>
        !/\/node_modules\/|^bundled:/.test(declaration.path) &&
        !/^(declare )?(private|protected) /.test(declaration.resolve().getText()),
    );
  return checker
    .getPropertiesOfType(type)
    .filter(isOwnAndPublic)
    .map(({ name }) => name);
}

/** "value" and "type" say how a name can be imported. `.x` is a member of the value and `#x` of the type. */
function exportWords(checker, exported) {
  const isAlias = exported.flags & SymbolFlags.Alias;
  const symbol = isAlias ? checker.getAliasedSymbol(exported) : exported;
  const specifier = isAlias && exported.declarations[0].resolve();
  const typeOnly = isAlias && (specifier.isTypeOnly || specifier.parent.parent.isTypeOnly);
  const value = !typeOnly && symbol.flags & SymbolFlags.Value && checker.getTypeOfSymbol(symbol);
  const type = symbol.flags & SymbolFlags.Type && checker.getDeclaredTypeOfSymbol(symbol);
  return [
    ...(value ? ['value', ...ownMembers(checker, value).map((name) => `.${name}`)] : []),
    ...(type ? ['type', ...ownMembers(checker, type).map((name) => `#${name}`)] : []),
  ];
}

/** Every export of these modules, as the compiler sees it. `files` has the source file of each specifier. */
export function exportList(root, files) {
  using compiler = new API({ cwd: root });
  const { options } = compiler.parseConfigFile(join(root, 'tsconfig.json'));
  const program = compiler.createProgram(Object.values(files), options);
  const { checker } = program.getProject();
  const list = {};
  for (const [specifier, file] of Object.entries(files)) {
    list[specifier] = [];
    for (const exported of checker.getExportsOfModule(checker.getSymbolOfSourceFile(file))) {
      list[`${specifier} ${exported.name}`] = exportWords(checker, exported);
    }
  }
  return list;
}
