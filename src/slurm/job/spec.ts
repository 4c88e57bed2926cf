// What `sbatch` or `srun` hands to the program that is a job's first process.

export const TOOLS_PATH = '/.berth';
export const JOB_PROGRAM = `${TOOLS_PATH}/bin/berth-job`;
export const COMMANDS = ['sbatch', 'srun', 'squeue', 'sacct', 'scancel', 'sinfo', 'scontrol'];
export const SPEC_PATH = '/.berth-job/spec.json';
export const SCRIPT_PATH = '/.berth-job/slurm_script';

/** Berth sends these two, which no script uses, so that a warning of TERM is not taken for a stop. */
export const STOP_SIGNAL = 'SIGPWR';
export const WARNING_SIGNAL = 'SIGXCPU';

export interface NodeResources {
  tasks: number;
  cpus: number;
  gpus: number;
}

export interface JobSpec {
  /** Other users' containers can reach the job's nodes, so each order to a node is signed with this. */
  key: string;
  nodes: NodeResources[];
  cpusPerTask: number;
  /** The last three run `words` for an `srun`: with no input, with the input of its client, or on a terminal. */
  mode: 'batch' | 'command' | 'piped' | 'terminal';
  words: string[];
  /** The script is not UTF-8, and so is mounted in base64. */
  isEncoded: boolean;
  workDir: string;
  startIn: string;
  output?: string | undefined;
  error?: string | undefined;
  input?: string | undefined;
  openMode: 'append' | 'truncate' | undefined;
  environment: Record<string, string>;
  sharedFolders: string[];
  /** The search paths that are wholly the user's. */
  overridesImage: string[];
  umask: number;
  timeLimit: number;
  warning: { signal: NodeJS.Signals; targets: string } | undefined;
}
