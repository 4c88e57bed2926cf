import { useEffect, useState } from 'preact/hooks';
import { call, setToken, storedToken } from './api.js';
import { Problem } from './parts.js';

async function redeem(code: string): Promise<string> {
  return (await (await call('berth/v1/login', { method: 'POST', json: { code } })).json()).token;
}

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
    redeem(code).then(enter, (error) => (before ? enter(before) : setProblem(error.message)));
  }, [code]);

  function submit(event: Event): void {
    event.preventDefault();
    const token = String(new FormData(event.target as HTMLFormElement).get('token')).trim();
    // The browser gets a token of its own, so that logging out does not end the one that was typed.
    call('berth/v1/login_codes', { method: 'POST', headers: { authorization: `Bearer ${token}` } })
      .then(async (response) => redeem((await response.json()).code))
      .then(enter, (error) => setProblem(error.message));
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
