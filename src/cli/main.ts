#!/usr/bin/env node
import { runBundle } from '../service/bundles.js';

const [first = '--help'] = process.argv.slice(2);
const onlyPrints = ['--help', '-h', 'help', '--version', '-V'].includes(first);
runBundle(onlyPrints ? 'cli-help' : first === 'run' ? 'cli-run' : 'cli');
