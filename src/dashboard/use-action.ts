import { useState } from 'preact/hooks';

/** Runs what a button asks for, one thing at a time, and keeps the last error. */
export function useAction(after: () => void = () => {}) {
  const [state, setState] = useState<{ isBusy: boolean; error?: string }>({ isBusy: false });
  async function run(action: () => Promise<unknown>): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true });
    try {
      await action();
      setState({ isBusy: false });
      after();
    } catch (error) {
      setState({ isBusy: false, error: (error as Error).message });
    }
  }
  return { ...state, run };
}
