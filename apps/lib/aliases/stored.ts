/** Names that users' files keep, though the code calls the things otherwise. */

/** An application's own check of its settings. The first that exists is used. */
export const VALIDATOR_FILES = ['sense.ts', 'validate.ts'];
