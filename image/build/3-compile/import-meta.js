// Stands in for import.meta, which a CommonJS bundle lacks. The bundler drops what is not used.
import { pathToFileURL } from 'node:url';

export const importMetaUrl = /* @__PURE__ */ (() => pathToFileURL(__filename).href)();
