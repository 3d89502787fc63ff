// The entry point of every application bundle. The bundler points "the-application" at its main.ts.
import app from 'the-application';
import { start } from '../../../apps/lib/start.ts';

start(app);
