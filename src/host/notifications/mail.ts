import { unescape as percentDecode } from 'node:querystring';
import { SendError } from '../../model/notifications/recipients.js';

const TIMEOUT_MS = 15_000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/;

export interface MailServer {
  url: string;
  from: string;
}

interface Mail {
  /** The same on every try, so that a mail program can drop a duplicate. */
  id: string;
  to: string;
  subject: string;
  text: string;
}

export async function sendMail({ url, from }: MailServer, { id, to, subject, text }: Mail): Promise<void> {
  const { createTransport } = await import('nodemailer');
  const { protocol, hostname, port, username, password } = new URL(url);
  const host = hostname.replace(/^\[|\]$/g, '');
  const secure = protocol === 'smtps:';
  const isLocal = LOOPBACK.test(host);
  const transport = createTransport({
    host,
    port: Number(port) || (secure ? 465 : 25),
    secure,
    // A relay on this machine often has a self-signed certificate. A password never leaves the machine unencrypted.
    ignoreTLS: isLocal,
    requireTLS: !isLocal && username !== '',
    ...(username && { auth: { user: percentDecode(username), pass: percentDecode(password) } }),
    dnsTimeout: TIMEOUT_MS,
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
  });
  try {
    await transport.sendMail({
      from: { name: 'Berth', address: from },
      to,
      subject,
      text,
      messageId: `<${id}@${from.split('@')[1]}>`,
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
  } catch (error) {
    throw sendErrorOf(error as SmtpError);
  } finally {
    transport.close();
  }
}

interface SmtpError {
  code?: string;
  command?: string;
  responseCode?: number;
  message: string;
}

/** A server's own words often repeat the address, so they are kept only from before it was told the address. */
function sendErrorOf({ code, command, responseCode, message }: SmtpError): SendError {
  if (!responseCode) {
    const cause = code === 'ESOCKET' || code === 'ETLS' ? message : code;
    return new SendError(`the mail server cannot be reached (${cause})`, false);
  }
  // A refused login or sender is the site's fault, which an admin may mend in time for another try.
  const isAboutMessage = command === 'RCPT TO' || command === 'DATA';
  const step = command ? ` to ${command}` : '';
  return new SendError(`the mail server answered ${responseCode}${step}`, isAboutMessage && responseCode >= 500);
}
