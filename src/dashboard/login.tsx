import { useEffect, useState } from 'preact/hooks';
import { call, setToken, storedToken } from './api.js';
import { Problem } from './parts.js';

export function Login({ code }: { code: string }) {
  const [problem, setProblem] = useState<string>();
  function enter(token: string): void {
    if (code) history.replaceState(null, '', '#/cluster');
    setToken(token);
  }

  useEffect(() => {
    if (!code) return;
    // Opening a used login link again must not end the current login.
    const before = storedToken();
    call('berth/v1/login', { method: 'POST', json: { code } }).then(
      async (response) => enter((await response.json()).token),
      (error) => (before ? enter(before) : setProblem(error.message)),
    );
  }, [code]);

  function submit(event: Event): void {
    event.preventDefault();
    const token = String(new FormData(event.target as HTMLFormElement).get('token')).trim();
    call('arvados/v1/users/current', { headers: { authorization: `Bearer ${token}` } }).then(
      () => enter(token),
      (error) => setProblem(error.message),
    );
  }

  return (
    <main class="login">
      <h1>Berth</h1>
      <p>
        Run <code>berth dashboard</code> for a link that logs you in, or give your token.
      </p>
      <Problem message={problem} />
      <form onSubmit={submit}>
        <input name="token" type="password" aria-label="Token" placeholder="Token" required />
        <button type="submit">Log in</button>
      </form>
    </main>
  );
}
