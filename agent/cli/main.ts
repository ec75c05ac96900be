#!/usr/bin/env node
import { tuneForAgent } from './runtime.js';

// Before anything else is loaded, because loading would start the very threads and compilers that this tunes.
if (process.argv[2] === 'run') tuneForAgent();
void import('./program.js');
