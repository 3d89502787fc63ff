// A user's build script. The test copies it into a project, checks its types and runs it.
import { BadInput, buildBoards, loadBoard } from 'nettap';

const [{ manifest }] = await buildBoards(['qemu-linux'], { out: 'by-library', version: '2.0.0' });
const { board } = await loadBoard('board.json');
const refusal = await loadBoard('qemu-linx').catch((error) => error instanceof BadInput && error.message);

/** @type {number} */
const flashSize = board.flash.size;
// @ts-expect-error The types are real ones, not `any`.
const absent = board.flash.colour;

console.log(JSON.stringify({ outputs: manifest.outputs, flashSize, absent, refusal }));
