export const TIMELINE_STEPS: Record<string, string> = {
  '019-gpu-timeline': `
    create index containers_with_gpus on containers (runner, finished_at) where milligpus > 0
  `,
};
