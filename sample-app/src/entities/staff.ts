import { Column, Entity, PrimaryColumn } from 'typeorm';

/** The people whose logins are the actors. The viewer calls them by `name`. */
@Entity()
export class Staff {
  @PrimaryColumn({ length: 60 }) login!: string;
  @Column() name!: string;
  @Column({ default: false }) mayUndo!: boolean;
}
