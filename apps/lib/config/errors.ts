/** Something went wrong that the user can act on. The command line prints it and exits with 1. */
export class Failure extends Error {
  /** What to do about it. */
  readonly hint: string | undefined;

  constructor(message: string, hint?: string) {
    super(message);
    this.hint = hint;
  }
}

/** The command line or a file given to it is wrong. The exit status is 2. */
export class BadInput extends Failure {}
