/** What a job's default environment is made from. */
export interface JobFacts {
  /** Zero if it has no limit. */
  cores: number;
  origin: { request_uuid: string; attempt: number } | null;
  resumed: boolean;
  checkpointPath: string | null;
}

/** Without these, each library starts a thread for every core of the machine. */
const THREAD_VARIABLES = ['OMP', 'MKL', 'OPENBLAS', 'BLIS', 'NUMBA'].map((library) => `${library}_NUM_THREADS`);
/** NumExpr prints an error if it is asked for more. */
const MAX_NUMEXPR_THREADS = 64;

/** The variables that a job gets besides those named in `given`, which its image or its request sets. */
export function defaultVariables(
  { cores, origin, resumed, checkpointPath }: JobFacts,
  given: ReadonlySet<string>,
): Record<string, string> {
  const variables = {
    PYTHONUNBUFFERED: '1',
    // The other libraries follow OMP_NUM_THREADS, and their own variables would override the user's choice.
    ...(cores > 0 && !given.has('OMP_NUM_THREADS') && threadVariables(cores)),
    ...(origin && { BERTH_JOB_ID: origin.request_uuid, BERTH_ATTEMPT: String(origin.attempt) }),
    BERTH_RESUMED: resumed ? '1' : '0',
    ...(checkpointPath && { BERTH_CHECKPOINT_DIR: checkpointPath }),
  };
  return Object.fromEntries(Object.entries(variables).filter(([name]) => !given.has(name)));
}

function threadVariables(cores: number): Record<string, string> {
  // Rounded down, since threads that wait for each other are slow once the CPU quota throttles one of them.
  const threads = Math.max(1, Math.floor(cores));
  return {
    ...Object.fromEntries(THREAD_VARIABLES.map((name) => [name, String(threads)])),
    NUMEXPR_NUM_THREADS: String(Math.min(threads, MAX_NUMEXPR_THREADS)),
  };
}
