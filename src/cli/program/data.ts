import type { Command } from 'commander';
import { exclude } from './input-flags.js';
import { attempt } from './logs.js';
import { json, lazily } from './parts.js';

export function addDataCommands(berth: Command): void {
  berth
    .command('put')
    .description('store a file or folder, and print its hash')
    .argument('<path>')
    .option('--name <name>', "a name to find it by (default: the path's last part)")
    .addOption(exclude())
    .addOption(json())
    .action(lazily('put'));
  berth
    .command('get')
    .description("fetch a collection or a request's output; ID/path fetches a part, even while the job runs")
    .argument('<id>')
    .argument('<dest>')
    .addOption(attempt())
    .action(lazily('get'));
  berth
    .command('ls')
    .description(
      "list the files of a collection or a request's output, even while it runs; without ID, your collections",
    )
    .argument('[id]')
    .addOption(attempt())
    .option('--trash', 'the collections in the trash')
    .addOption(json())
    .action(lazily('ls'));
  berth
    .command('rm')
    .description("put collections, or requests' outputs, in the trash")
    .argument('<id...>')
    .option('--now', 'leave no time to bring them back')
    .addOption(json())
    .action(lazily('trash', 'rm'));
  berth
    .command('untrash')
    .description('bring collections back')
    .argument('<uuid...>')
    .addOption(json())
    .action(lazily('trash', 'untrash'));
  berth
    .command('pin')
    .description("keep collections, or the outputs of requests or batches, past the policy's output_lifetime")
    .argument('<id...>')
    .addOption(json())
    .action(lazily('pin'));
  berth
    .command('unpin')
    .description("let them go to the trash once the policy's output_lifetime has passed")
    .argument('<id...>')
    .addOption(json())
    .action(lazily('pin', 'unpin'));
  berth
    .command('discard-uploads')
    .description('give up your unfinished uploads, so that they take no room in your max_storage')
    .addOption(json())
    .action(lazily('discard-uploads', 'discardUploads'));
  berth
    .command('share')
    .description('let a user or a group read a collection')
    .argument('<id>')
    .argument('<reader>')
    .option('--revoke', 'stop that')
    .action(lazily('share'));

  const image = berth.command('image').description('images that are stored in Berth');
  image
    .command('push')
    .description("store an image of this machine's Docker under your own name for it")
    .argument('<name>')
    .option('--file <tar>', 'take it from a "docker save" file')
    .addOption(json())
    .action(lazily('image', 'push'));
  image
    .command('ls')
    .description('list the images that you can use by name')
    .addOption(json())
    .action(lazily('image', 'ls'));
  image
    .command('rm')
    .description('remove names that you pushed, and put their images in the trash')
    .argument('<name...>')
    .option('--now', 'leave no time to bring them back')
    .addOption(json())
    .action(lazily('image', 'rm'));
}
