#!/usr/bin/env node
import { runBundle } from '../service/bundles.js';

runBundle(process.argv[2] === 'run' ? 'cli-run' : 'cli');
