#!/usr/bin/env node
import { runBundle } from '../service/bundles.js';

runBundle('cli');
