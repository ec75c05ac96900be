#!/usr/bin/env node
import { prepareRuntime } from './runtime.js';

prepareRuntime(process.argv[2]);
void import('./program.js');
