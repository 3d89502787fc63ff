let copies = 0;

/**
 * Calls a copy of `make` that V8 takes for new code. The function that it returns is then the only one of its
 * kind, so V8 compiles `constants` into it, and learns its types afresh. `make` can use nothing but its parameters,
 * and must name no function: a bundler that keeps names would add a call to a helper of its own.
 */
export function specialise<Constants extends unknown[], Made>(
  make: (...constants: Constants) => Made,
  ...constants: Constants
): Made {
  // The number keeps V8 from finding the text in its cache.
  return new Function(`return ${make}; // ${copies++}`)()(...constants);
}
