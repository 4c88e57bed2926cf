import { MIB } from '../../model/units.js';
import { fetchSite } from '../api.js';
import { type Field, parseFormat, parseLongFormat, sortingOf, tableOf } from '../columns.js';
import { print, runCommand } from '../command.js';
import { CLUSTER, DEFAULT_PARTITION } from '../jobs.js';
import { gresOf, NODE_STATES, nodeStateOf, partitionsOf, type Runner } from '../nodes.js';
import { isSet, listOf, OptionParser, type Options } from '../options.js';
import { compressHosts, expandHosts, sum } from '../ranges.js';
import { formatDuration, formatNow } from '../values.js';

const parser = new OptionParser(
  'sinfo',
  `partition,p= nodes,n= states,t= Node,N summarize,s list-reasons,R noheader,h long,l format,o= Format,O= sort,S=
  exact,e all,a hide local clusters,M= noconvert`,
);

/** The runners that share a line. */
interface Group {
  partition: string;
  runners: [Runner, ...Runner[]];
  timeLimit: number | null;
}

const each = (value: (runner: Runner) => string | number) => (group: Group) => value(group.runners[0]);
const names = ({ runners }: Group) => compressHosts([...new Set(runners.map(({ name }) => name))]);

/** How many are allocated, idle and closed, and the total. */
function counted({ runners }: Group, total: (runner: Runner) => number, used: (runner: Runner) => number): string {
  const [all, allocated] = [sum(runners.map(total)), sum(runners.map(used))];
  const idle = sum(runners.filter(({ closed }) => !closed).map((runner) => total(runner) - used(runner)));
  return [allocated, idle, all - allocated - idle, all].join('/');
}

const nodeCounts = (group: Group) =>
  counted(
    group,
    () => 1,
    ({ booked_vcpus }) => Number(booked_vcpus > 0),
  );
const cpuCounts = (group: Group) =>
  counted(
    group,
    ({ vcpus }) => Math.ceil(vcpus),
    ({ booked_vcpus }) => Math.ceil(booked_vcpus),
  );

const TOTALS: Field<Group>[] = [
  ['nodes', 'D', 'NODES', ({ runners }) => new Set(runners).size],
  ['nodelist', 'N', 'NODELIST', names],
  ['nodeaiot', 'F', 'NODES(A/I/O/T)', nodeCounts],
  ['nodeai', 'A', 'NODES(A/I)', (group) => nodeCounts(group).split('/', 2).join('/')],
  ['cpusstate', 'C', 'CPUS(A/I/O/T)', cpuCounts],
];

/** Runners share a line if all of these that are shown agree. */
const FIELDS: Field<Group>[] = [
  ...TOTALS,
  ['partition', 'P', 'PARTITION', ({ partition }) => partition + (partition === DEFAULT_PARTITION ? '*' : '')],
  ['partitionname', 'R', 'PARTITION', ({ partition }) => partition],
  ['available', 'a', 'AVAIL', () => 'up'],
  ['time', 'l', 'TIMELIMIT', ({ timeLimit }) => (timeLimit ? formatDuration(timeLimit, 'short') : 'infinite')],
  ['defaulttime', 'L', 'DEFAULTTIME', () => 'n/a'],
  ['statecompact', 't', 'STATE', each((runner) => NODE_STATES[nodeStateOf(runner)])],
  ['statelong', 'T', 'STATE', each(nodeStateOf)],
  ['nodehost', 'n', 'HOSTNAMES', each(({ name }) => name)],
  ['nodeaddr', 'o', 'NODE_ADDR', each(({ name }) => name)],
  ['cpus', 'c', 'CPUS', each(({ vcpus }) => Math.ceil(vcpus))],
  ['socketcorethread', 'z', 'S:C:T', each(({ vcpus }) => `${Math.ceil(vcpus)}:1:1`)],
  ['memory', 'm', 'MEMORY', each(({ ram }) => Math.floor(ram / MIB))],
  ['allocmem', '', 'ALLOCMEM', each(({ booked_ram }) => Math.ceil(booked_ram / MIB))],
  ['freemem', 'e', 'FREE_MEM', each(({ ram, booked_ram }) => Math.floor((ram - booked_ram) / MIB))],
  ['gres', 'G', 'GRES', each(gresOf)],
  ['gresused', '', 'GRES_USED', each(({ gpus, free_gpus }) => `gpu:${gpus.length - free_gpus}`)],
  ['reason', 'E', 'REASON', each(({ closed }) => closed ?? 'none')],
  ['features', 'f', 'AVAIL_FEATURES', () => '(null)'],
  ['features_act', 'b', 'ACTIVE_FEATURES', () => '(null)'],
  ['disk', 'd', 'TMP_DISK', () => 0],
  ['weight', 'w', 'WEIGHT', () => 1],
  ['size', 's', 'JOB_SIZE', () => '1-infinite'],
  ['root', 'r', 'ROOT', () => 'no'],
  ['oversubscribe', 'h', 'OVERSUBSCRIBE', () => 'NO'],
  ['prioritytier', 'p', 'PRIO_TIER', () => 1],
  ['priorityjobfactor', 'I', 'PRIO_JOB_FACTOR', () => 1],
  ['preemptmode', 'M', 'PREEMPT_MODE', () => 'OFF'],
  ['maxcpuspernode', 'B', 'MAX_CPUS_PER_NODE', () => 'UNLIMITED'],
  ['cpusload', 'O', 'CPU_LOAD', () => 'N/A'],
  ['sockets', 'X', 'SOCKETS', each(({ vcpus }) => Math.ceil(vcpus))],
  ['cores', 'Y', 'CORES', () => 1],
  ['threads', 'Z', 'THREADS', () => 1],
  ['cluster', 'V', 'CLUSTER', () => CLUSTER],
  ['timestamp', 'H', 'TIMESTAMP', () => 'Unknown'],
  ['user', 'u', 'USER', () => 'Unknown'],
  ['groups', 'g', 'GROUPS', () => 'all'],
];

function usualFormat(options: Options, partitionWidth: number, nameWidth: number): string {
  const isLong = isSet(options, 'long');
  if (isSet(options, 'list-reasons')) return '%20E %N';
  if (isSet(options, 'summarize')) return `%${partitionWidth}P %.5a %.10l %.16F %N`;
  if (isSet(options, 'Node'))
    return `%${nameWidth}N %.6D %.${partitionWidth}P ${isLong ? '%.11T %4c %.8z %.6m %.8d %.6w %.8f %20E' : '%6t'}`;
  if (isLong) return `%${partitionWidth}P %.5a %.10l %.10s %.4r %.8h %.10g %.6D %.11T %N`;
  return process.env.SINFO_FORMAT || `%${partitionWidth}P %.5a %.10l %.6D %.6t %N`;
}

runCommand('sinfo', async (words) => {
  const { options } = parser.parse(words);
  if (parser.answersItself(options, '[OPTIONS]')) return 0;
  const site = await fetchSite();
  const partitions = [...partitionsOf(site)].filter(([name]) => listOf(options.partition)?.includes(name) ?? true);
  const widthOf = (texts: string[]) => Math.max(9, ...texts.map(({ length }) => length));
  const usual = usualFormat(
    options,
    widthOf(partitions.map(([name]) => name)),
    widthOf(site.runners.map(({ name }) => name)),
  );
  const columns = options.Format
    ? parseLongFormat(options.Format, FIELDS)
    : parseFormat(options.format ?? usual, FIELDS);

  const [hosts, states] = [options.nodes && expandHosts(options.nodes), listOf(options.states?.toLowerCase())];
  const isChosen = (runner: Runner) =>
    (!hosts || hosts.includes(runner.name)) &&
    (states?.some((state) => [nodeStateOf(runner), NODE_STATES[nodeStateOf(runner)], 'all'].includes(state)) ?? true) &&
    (runner.closed !== null || !isSet(options, 'list-reasons'));
  const keys = columns.flatMap(({ field }) => (field && !TOTALS.includes(field) ? field[3] : []));
  const groups = new Map<string, Group>();
  for (const [partition, runners] of partitions) {
    for (const runner of runners.filter(isChosen)) {
      const alone: Group = { partition, runners: [runner], timeLimit: site.max_runtime };
      const key = JSON.stringify([
        keys.map((value) => value(alone)),
        isSet(options, 'Node') && [partition, runner.name],
      ]);
      const group = groups.get(key);
      if (!group) groups.set(key, alone);
      else if (!group.runners.includes(runner)) group.runners.push(runner);
    }
  }
  const rows = [...groups.values()].sort(sortingOf(options.sort ?? (isSet(options, 'Node') ? 'N' : ''), FIELDS));
  const hasHeading = !isSet(options, 'noheader');
  print([...(isSet(options, 'long') && hasHeading ? [formatNow()] : []), ...tableOf(columns, rows, hasHeading)]);
  return 0;
});
