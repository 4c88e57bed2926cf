import { Command } from 'commander';
import { VERSION } from '../../client/version.js';
import { addAdminCommands } from './admin.js';
import { addDataCommands } from './data.js';
import { addJobCommands } from './jobs.js';
import { addNetworkCommands } from './network.js';
import { addServiceCommands } from './service.js';
import { addSessionCommands } from './sessions.js';
import { addSharingCommands } from './sharing.js';
import { addWorkspaceCommands } from './workspaces.js';

export function createProgram(): Command {
  const berth = new Command('berth')
    .description('Runs containers on your machines, and never computes the same thing twice.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'berth:')) })
    .addHelpText('after', '\nAn ID is a uuid, the end of one, a name of yours, or USER/NAME. It may name a batch.');
  addJobCommands(berth.commandsGroup('Jobs:'));
  addWorkspaceCommands(berth.commandsGroup('Interactive work:'));
  addSessionCommands(berth);
  addDataCommands(berth.commandsGroup('Data:'));
  addSharingCommands(berth.commandsGroup('Sharing:'));
  addNetworkCommands(berth.commandsGroup('Network:'));
  addServiceCommands(berth.commandsGroup('Service:'));
  addAdminCommands(berth.commandsGroup('Administration:'));
  return berth;
}
