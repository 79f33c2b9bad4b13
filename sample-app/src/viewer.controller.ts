import {
  All,
  Controller,
  ForbiddenException,
  Injectable,
  Req,
  Res,
  UseGuards,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import type { Request, Response } from 'express';
import { DataSource } from 'typeorm';
import { createViewer, type Viewer } from 'typeorm-rowkit/viewer';
import { Staff } from './entities/staff';
import { parseActor } from './input';

type SignedIn = Request & { user: Pick<Staff, 'login' | 'mayUndo'> };

/** Takes the login from the cookie that the page sets. A real application checks its session here. */
@Injectable()
class LoginGuard implements CanActivate {
  constructor(private readonly dataSource: DataSource) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<SignedIn>();
    const cookie = /(?:^|; )actor=([^;]+)/.exec(request.headers.cookie ?? '')?.[1];
    if (cookie === undefined) throw new ForbiddenException('Open the app first, which says who you are.');
    const login = parseActor(cookie);
    request.user = (await this.dataSource.manager.findOneBy(Staff, { login })) ?? { login, mayUndo: false };
    return true;
  }
}

@Controller('history')
@UseGuards(LoginGuard)
export class ViewerController {
  private readonly viewer: Viewer;

  constructor(dataSource: DataSource) {
    this.viewer = createViewer<SignedIn>(dataSource, {
      title: 'Band history',
      timeZone: 'Europe/London',
      authorize: () => true,
      undo: { authorize: ({ user }) => user.mayUndo, actor: ({ user }) => user.login },
    });
  }

  @All()
  serve(@Req() request: Request, @Res() response: Response): Promise<void> {
    return this.viewer(request, response);
  }
}
