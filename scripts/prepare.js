// npm runs this twice when it installs from a git URL, and one build is enough.
import { isBuilt } from './lib/project.js';

if (!isBuilt()) await import('./build.js');
