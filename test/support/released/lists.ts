/** A list maps a subject, such as a command, to words, such as its flags. Its file has `subject: words` lines. */

export function parseList(text) {
  const lines = text.trim().split('\n');
  return Object.fromEntries(
    lines.map((line) => {
      const [subject, words] = line.split(/:(?: |$)/);
      return [subject, words.split(' ').filter(Boolean)];
    }),
  );
}

/** The subjects and words of `released` that `today` lacks. */
export function lostFrom(released, today) {
  return Object.entries(released).flatMap(([subject, words]) => {
    if (!today[subject]) return [subject];
    return words.filter((word) => !today[subject].includes(word)).map((word) => `${subject}: ${word}`);
  });
}
