const { NETTAP_OVERLAY, NETTAP_BOARD, SITE } = process.env;
if (!SITE) throw new Error('SITE is not set');
console.log('This must not spoil --json.');
await fs.outputFile(`${NETTAP_OVERLAY}/etc/site`, `${NETTAP_BOARD} at ${SITE}`);
